"""Update rules and their constants, one file a method."""
