"""What an analog network can do, and what it consumes."""
