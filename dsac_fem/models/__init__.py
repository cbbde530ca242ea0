"""The models. Each implements `stepping/protocols.py`, and nothing else knows what is inside."""
