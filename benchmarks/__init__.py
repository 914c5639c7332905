"""Speed against the best peer, in one run and with results checked equal. See docs/performance.md."""
