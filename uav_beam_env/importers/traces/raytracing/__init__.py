"""`uav-beam trace`: path files from Sionna RT. Only this package imports it."""
