//! The diagram of a delivery's states in `docs/architecture.md`, held against what the code does.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Arrows = BTreeSet<(String, String)>;

/// An arrow from or to a box stands for one from or to each state in it.
fn documented() -> Arrows {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/architecture.md");
    let page = std::fs::read_to_string(page).unwrap();
    let diagram = page.split_once("stateDiagram-v2\n").unwrap().1.split_once("```").unwrap().0;
    let (mut boxes, mut open, mut arrows) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), Vec::new());
    for line in diagram.lines().map(|line| line.split(':').next().unwrap()) {
        match Vec::from_iter(line.split_whitespace())[..] {
            ["state", name, "{"] => open.push(name),
            ["}"] => _ = open.pop(),
            [from, "-->", to] => arrows.push((from, to)),
            [state] => open.iter().for_each(|name| boxes.entry(*name).or_default().push(state)),
            _ => {}
        }
    }
    let states = |name| boxes.get(name).cloned().unwrap_or(vec![name]);
    let each = arrows.into_iter().flat_map(|(from, to)| {
        states(from)
            .into_iter()
            .flat_map(move |from| states(to).into_iter().map(move |to| (from, to)))
    });
    each.filter(|(from, to)| from != to).map(|(from, to)| (from.into(), to.into())).collect()
}

/// A row that settles is still in the queue when it is added to `settled`.
const RECORDER: &str = "
    CREATE TABLE arrows (before, after, UNIQUE (before, after));
    CREATE TRIGGER made AFTER INSERT ON queue
        BEGIN INSERT INTO arrows VALUES ('[*]', NEW.state) ON CONFLICT DO NOTHING; END;
    CREATE TRIGGER changed AFTER UPDATE ON queue WHEN OLD.state <> NEW.state
        BEGIN INSERT INTO arrows VALUES (OLD.state, NEW.state) ON CONFLICT DO NOTHING; END;
    CREATE TRIGGER settled AFTER INSERT ON settled BEGIN
        INSERT INTO arrows SELECT state, NEW.state FROM queue WHERE nonce = NEW.nonce
        ON CONFLICT DO NOTHING; END;
    CREATE TRIGGER settled_again AFTER UPDATE ON settled WHEN OLD.state <> NEW.state
        BEGIN INSERT INTO arrows VALUES (OLD.state, NEW.state) ON CONFLICT DO NOTHING; END;";

const OVERTAKE: &str = "UPDATE sent_reads SET version = value + 1, ended = value
    FROM (SELECT value FROM cursors WHERE name = 'version')";

/// Every operation, in any order, and with outcomes that come late or twice, as from another replica.
struct Walk {
    place: Place,
    store: Store,
    rng: fastrand::Rng,
    events: Vec<(EventRef, Route)>,
    taken: Vec<DeliveryId>,
}

impl Walk {
    async fn step(&mut self) {
        let Self { store, rng, events, taken, .. } = self;
        let (event, route) = events[events.len() - 1 - rng.usize(..events.len().min(6))].clone();
        let scope = Scope { events: vec![event.clone()], deliveries: Deliveries::unsettled() };
        match rng.u8(..18) {
            0..3 => self.accept().await,
            3..6 => taken.extend(take(store, "a", 4, rng.bool()).await.iter().map(|own| own.id)),
            6..11 if !taken.is_empty() => {
                let lately = if rng.u8(..4) == 0 { 20 } else { 4 };
                let id = taken[taken.len() - 1 - rng.usize(..taken.len().min(lately))];
                let fate = rng.choice([DELIVERED, deferred(), parked(), dead()]).unwrap();
                settle(store, "a", vec![(id, fate)]).await;
            }
            11 => _ = fulfil_all(store, &object_fetch(&route.key)).await,
            12 => {
                let (in_lobbies, _) = store.queues.unaddressed(LobbyCursor::START).await.unwrap();
                for undecided in
                    store.queues.undecided("").await.unwrap().into_iter().chain(in_lobbies)
                {
                    let plan = undecided.delivery.plan.clone();
                    let send =
                        Decision::Send { rule: "r".into(), plan, address: Default::default() };
                    let dead = Decision::Dead { reason: "no".into(), refetch: Vec::new() };
                    let decision = rng.choice([send, Decision::Filtered, dead]).unwrap();
                    store.queues.decide(vec![undecided.decided(decision)]).await.unwrap();
                }
            }
            // As if a newer read of every object had been sent.
            16 => self.place.run(OVERTAKE).await,
            // The same, and a confirm comes for what has been read again since. Chance is too slow.
            17 => {
                taken.extend(take(store, "a", 4, false).await.iter().map(|own| own.id));
                self.place.run(OVERTAKE).await;
                take(store, "a", 4, false).await;
                fulfil_all(store, &object_fetch(&route.key)).await;
                for id in taken.iter().rev().take(4) {
                    settle(store, "a", vec![(*id, DELIVERED)]).await;
                }
            }
            13 => _ = store.actions.retry(scope, someone()).await.unwrap(),
            14 => _ = store.actions.discard(scope, someone()).await.unwrap(),
            _ => {
                let how = Move { old: scope.deliveries, successor: None };
                store.actions.replace(vec![(event, vec![route])], how, someone()).await.unwrap();
            }
        }
    }

    async fn accept(&mut self) {
        let (id, key) = (self.events.len().to_string(), (self.events.len() / 3).to_string());
        let mut route =
            self.rng.choice([route, route, hydrating, hydrating, late]).unwrap()("a", &key);
        // One lobby for all would soon wait for ever, behind a fetch that the walk has left.
        route.lobby.iter_mut().for_each(|lobby| lobby.shared = self.events.len() as i64 / 6);
        if self.rng.u8(..3) == 0 {
            let (rule, fetches_differently) = ("r".to_owned(), false);
            route.rule.clone_from(&rule);
            route.candidates.push(Candidate {
                rule,
                condition: None,
                plan: None,
                fetches_differently,
            });
        }
        let stored =
            self.store.inbox.accept([arrival(&id, vec![route.clone()])].into(), Time::now());
        let Admission::New(seq) = stored.await.unwrap().peek()[0] else { panic!("{id}") };
        self.events.push((event_ref(seq, &id), route));
    }
}

#[tokio::test]
async fn the_diagram_has_every_transition_and_no_other() {
    let place = Place::sqlite();
    let store = place.open().await;
    place.run(RECORDER).await;
    let too_many = (0..1001).map(|n| Route {
        target: n.to_string(),
        target_from_body: true,
        ..route("b", "x")
    });
    accept(&store, arrival("over the limit", too_many.collect())).await;
    let mut walk =
        Walk { place, store, rng: fastrand::Rng::with_seed(1), events: vec![], taken: vec![] };
    walk.accept().await;
    for _ in 0..8000 {
        walk.step().await;
    }

    let connection = rusqlite::Connection::open(&walk.place.settings.path).unwrap();
    let mut arrows = connection.prepare("SELECT before, after FROM arrows").unwrap();
    let found: Arrows = arrows.query_map([], |row| row.try_into()).unwrap().flatten().collect();
    assert_eq!(Vec::from_iter(found.symmetric_difference(&documented())), Vec::<&_>::new());
}
