# thinbridge's config. `thinbridge check` validates it, and a running gateway reloads it when it
# changes. ${NAME} is an environment variable, and ${NAME:-value} is one with a default.

# Where events come from: one source for each Stripe account.
sources:
  main: # Stripe posts to /webhooks/main, on 127.0.0.1:8080 unless `server.listen` is set.
    secrets: # Webhook signing secrets, one to a line. Any one of them may match.
      - ${STRIPE_WEBHOOK_SECRET}
      # - ${file:main.whsec} # Uncomment once `thinbridge destination apply` has written it.
    <OFF>api_key: ${STRIPE_API_KEY} # For `hydrate`: a restricted key with read access only.
    <OFF>api_version: <API_VERSION> # The version of the objects that `hydrate` fetches.

# Where events go.
sinks:
  <SINK>:
    type: <SINK>
<SETTINGS>
# Which events go to which sink. Every rule that matches an event fires.
rules:
  - name: billing
    # These are thin events, which hold little more than ids. Their types start with `v1.` or `v2.`.
    # `*` matches anything, dots included.
    types: [v1.customer.created, v1.customer.updated, "v1.invoice.*"]
    # `hydrate` adds the full event and the object that it is about, fetched from Stripe's API.
    <OFF>hydrate: [event, related_object]
    # redact: ["**.*email*"] # Removes every field with `email` in its name.
    to: <SINK>

# `thinbridge check` runs these against the rules.
tests:
  - event: { type: v1.invoice.paid }
    reaches: [<SINK>]
