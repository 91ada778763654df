"""The last phase of a frame: pilots, the digital precoder and the rates."""
