"""What several pages use: the frame around them, the session, controls and views."""
