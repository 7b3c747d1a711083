"""What a transmitter knows of its channel."""
