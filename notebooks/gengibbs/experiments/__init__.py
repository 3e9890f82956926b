"""The experiments and helpers that this chapter's pages import."""
