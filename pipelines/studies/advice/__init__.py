"""Which plan and which battery suit a home, and when the battery pays back."""
