"""Other producers' messages, translated into tickcast's own. The journal keeps the translation."""
