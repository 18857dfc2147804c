# Every table and figure by the fast optimiser alone. A later full run reuses these trainings.
only:
  methods: [gauss-newton]
