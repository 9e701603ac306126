rules:
  unpinned-uses:
    config:
      # The jobs hold no secret and can write nothing, so these publishers' release tags will do.
      policies:
        actions/*: ref-pin
        mamba-org/setup-micromamba: ref-pin
