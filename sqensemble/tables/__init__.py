"""Users' frames in, checked arrays out."""
