"""Published methods that work on the channel, a file for each."""
