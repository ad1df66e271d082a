"""Does a pool of one predict what its model predicts alone? Run it all with `make sweep`."""
