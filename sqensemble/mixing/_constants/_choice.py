"""The constants of Squint's choice among a few answers, for contexts and corrections."""

# Rounds over which R and V fade, so that an answer is taken up or dropped when things change.
CHOICE_MEMORY = 1000.0
# R and V are multiplied by this. The few candidates are alike, so a quick choice risks little.
CHOICE_BOLDNESS = 2.0
