"""`uav-beam trace --from-deepmimo`: path files from scenarios of DeepMIMO version 4."""
