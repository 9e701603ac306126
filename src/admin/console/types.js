// The admin API's JSON, and the shapes that modules share. For the type checker; never served.

/**
 * @typedef {'unrouted' | 'superseded' | 'filtered' | 'delivered' | 'discarded' | 'pending' | 'dead'} State
 * @typedef {'ok' | 'failing' | 'blocked'} Health
 * @typedef {'event' | 'related_object'} Part
 * @typedef {{accepted: number, delivered: number, failed: number, stripe_requests: number}} Totals
 * @typedef {{now: string, minutes: (Totals & {at: string})[]}} Activity
 * @typedef {Record<'events' | 'deliveries' | 'undecided' | 'still_dead' | 'unfetched', number> & {left: string[], sinks: Record<string, number>}} Change
 * @typedef {Change & {through: number, as_of?: string, next: number | null}} StepReply
 * @typedef {{sink: string, target: string | null, reason: string | null, by: string, since: string, until: string | null}} Pause
 * @typedef {{entries: AuditEntry[], next: number | null}} AuditList
 * @typedef {{events: EventRecord[], next: number | null, examined: number}} EventList
 */

/**
 * @typedef {object} Status
 * @property {string} version
 * @property {boolean} draining
 * @property {string} now
 * @property {string} started_at
 * @property {string} ack
 * @property {{loaded_at: string, restart_needed: string[]}} config
 * @property {{type: string, size_bytes: number | null, max_size_bytes: number | null}} store
 * @property {SourceStatus[]} sources
 * @property {SinkStatus[]} sinks
 * @property {string[]} rules
 * @property {Trouble[]} troubles
 * @property {Pause[]} pauses
 * @property {{name: string | null, role: 'viewer' | 'operator'}} caller
 */

/**
 * @typedef {object} SourceStatus
 * @property {string} name
 * @property {Health} state
 * @property {number} accepted
 * @property {number} refused
 * @property {string | null} last_accepted_at
 * @property {string | null} last_refusal
 * @property {number} pending_fetches
 * @property {string | null} oldest_pending_at
 */

/**
 * @typedef {object} SinkStatus
 * @property {string} name
 * @property {string | null} type Missing for a sink that has left the config.
 * @property {Health} state
 * @property {number} pending
 * @property {boolean} paused
 * @property {{hydration: number, earlier_fetch: number}} unaddressed
 * @property {number} dead
 * @property {string | null} oldest_pending_at
 */

/**
 * @typedef {object} Trouble
 * @property {string} subject
 * @property {boolean} blocked
 * @property {string} since
 * @property {string} cause
 * @property {string} advice
 * @property {string[]} [replicas]
 */

/**
 * @typedef {object} EventRecord
 * @property {number} seq
 * @property {string} id
 * @property {string} type
 * @property {string} source
 * @property {State} state
 * @property {boolean} livemode
 * @property {string | null} context
 * @property {string | null} object_id
 * @property {string | null} created
 * @property {string} received_at
 * @property {string} origin
 * @property {string | null} unrouted_because
 * @property {boolean} erased
 * @property {boolean} withheld
 * @property {Delivery[]} deliveries
 */

/**
 * @typedef {object} Delivery
 * @property {State} state
 * @property {string | null} waiting_for
 * @property {{state: string, since: string, cause: string} | null} held_by
 * @property {string} rule
 * @property {string[]} rules
 * @property {{rule: string, if: string}[]} conditions
 * @property {string} sink
 * @property {string} target
 * @property {string} routing_key
 * @property {string} key
 * @property {string[]} not_known
 * @property {boolean} replay
 * @property {boolean} as_sent
 * @property {number} attempts
 * @property {string | null} last_error
 * @property {number} [http_status]
 * @property {string} queued_at
 * @property {string | null} next_attempt_at
 * @property {string | null} settled_at
 * @property {Part[]} hydrate
 * @property {string[] | null} keep
 * @property {string[]} redact
 * @property {TimelineEntry[]} [timeline]
 * @property {Fetched} [event]
 * @property {Fetched} [related_object]
 */

/**
 * @typedef {object} TimelineEntry
 * @property {string} kind
 * @property {string} at
 * @property {number} times
 * @property {string} [last_at]
 * @property {Part} [part]
 * @property {string} [cause]
 * @property {string} [by]
 */

/**
 * @typedef {object} AuditEntry
 * @property {number} seq
 * @property {string} at
 * @property {string | null} actor
 * @property {string | null} address
 * @property {string} action
 * @property {Record<string, string | string[] | true>} selection
 * @property {number} events
 * @property {number} deliveries
 */

/**
 * @typedef {object} Job
 * @property {string} id
 * @property {string} type
 * @property {Selection & {kind?: string, rate?: string, as_sent?: true, ids?: string[]}} request
 * @property {'running' | 'done' | 'failed' | 'cancelled'} state
 * @property {string} by
 * @property {string} started_at
 * @property {string | null} ended_at
 * @property {number} events
 * @property {number} deliveries
 * @property {number | null} expected
 * @property {number} undecided
 * @property {number} still_dead
 * @property {number} left_out
 * @property {number} calls
 * @property {number} pending
 * @property {number} dead
 * @property {boolean} listed
 * @property {string | null} waiting_for
 * @property {string[]} errors
 * @property {string[]} notes
 */

/**
 * @typedef {object} Sent
 * @property {string} source
 * @property {number} delivery Its position among its event's.
 * @property {State} state
 * @property {boolean} exact
 * @property {string[]} redact
 * @property {Record<string, string>} headers
 * @property {string} body The JSON's text.
 */

/**
 * @typedef {object} Fetched
 * @property {string} status
 * @property {string} [fetched_at]
 * @property {string} [api_version]
 * @property {{message: string}} [error]
 */

/**
 * Which events a request is about, in the API's own names.
 * @typedef {Partial<Record<'id' | 'type' | 'object' | 'state' | 'sink' | 'target' | 'rule' | 'source' | 'since' | 'until' | 'mentioning', string>>} Selection
 */

/**
 * The list's filter and page, as a link holds them. `q` is the text of the search box.
 * @typedef {Partial<Record<'q' | 'state' | 'sink' | 'target' | 'rule' | 'source' | 'since' | 'until' | 'before' | 'after', string>>} Filter
 * @typedef {{view: 'overview' | 'events' | 'jobs' | 'audit', event?: string, period?: string, filter: Filter}} Route
 */

/**
 * @typedef {object} View
 * @property {HTMLElement} element
 * @property {(route: Route) => void} show Called for each route within the view.
 */

export {};
