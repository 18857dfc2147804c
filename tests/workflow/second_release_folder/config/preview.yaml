# Every table and figure by the fast methods alone. A later full run reuses these trainings.
only:
  methods: [natural-gradient, gauss-newton]
