"""Internal: any model in, predictions out. Members are trained here, and their failures end here."""
