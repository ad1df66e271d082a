"""What all front ends share: members, a mixture, and the rounds that wait for an outcome."""
