"""The ion browser of a study's report: what goes into the page, and the scripts that show it."""
