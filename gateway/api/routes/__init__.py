"""One router for each subject. A handler parses, calls one service and shapes the reply."""
