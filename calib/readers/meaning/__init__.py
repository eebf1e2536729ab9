"""What each column holds, and the period that each of its rows covers."""
