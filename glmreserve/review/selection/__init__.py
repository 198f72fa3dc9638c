"""The selection: one ultimate for each origin, from several fits and from judgement."""
