"""The messages on the topics. docs/messages.md is their contract."""
