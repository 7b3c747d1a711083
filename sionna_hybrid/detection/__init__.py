"""From received vectors to bit LLRs."""
