"""The flare list that a command works on: read or downloaded, and joined."""
