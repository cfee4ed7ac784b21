"""State feedback with a certified region of attraction, within limits on the inputs."""
