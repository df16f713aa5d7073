"""JointScheduling: whom to serve and with what power, on a whole highway."""
