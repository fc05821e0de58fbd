"""What every fit shares: its base class, its recorded call, and the types of limits and tests."""
