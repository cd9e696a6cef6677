"""The messages on the topics. docs/reference/messages.md is their contract."""
