"""The passes over the events, and the sufficient statistics they yield."""
