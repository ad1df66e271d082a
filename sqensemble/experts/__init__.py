"""Internal: any model in, predictions out. Members are trained here, and failures end here."""
