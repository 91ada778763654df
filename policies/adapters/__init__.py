"""Users' objects and stored files as schemes. They may import the built-in schemes."""
