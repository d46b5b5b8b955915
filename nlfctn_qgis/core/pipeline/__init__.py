"""The whole trip for a scene: its tiles, where they are solved, and how they are joined."""
