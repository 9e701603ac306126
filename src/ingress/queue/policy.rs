//! What a queue's access policy says about who may send to it.
//!
//! The rule that feeds the queue is not known here, nor is every condition. Whatever is in doubt
//! counts in the policy's favour.

use serde_json::Value;

use crate::rules::Pattern;

/// Each service that may feed a source's queue, with how a resource of its own starts.
const SERVICES: [(&str, &str); 2] = [("events", "rule/"), ("sns", "")];
/// A service sends from no organization, network or address of yours.
const KEYS_IT_LACKS: [&str; 4] =
    ["aws:principalorgid", "aws:sourceip", "aws:sourcevpc", "aws:sourcevpce"];
const SOURCE_ARN: &str = "aws:sourcearn";

#[derive(PartialEq)]
pub enum Permission {
    Allowed,
    /// A statement allows it, and another denies it.
    Denied,
    NotAllowed,
}

/// A rule or a topic.
struct Sender {
    principal: String,
    arn: String,
}

/// The best that any rule, or any topic behind one, gets at the queue with this ARN.
pub fn permission_of_eventbridge(policy: &Value, queue: &str) -> Permission {
    let statements = each(&policy["Statement"]).iter().filter(|statement| {
        sends(statement) && covers(statement, "Resource", |own| any_like(own, queue))
    });
    let (allows, denies): (Vec<_>, Vec<_>) = statements.partition(|own| own["Effect"] == "Allow");
    let mut best = Permission::NotAllowed;
    for sender in senders(policy, queue) {
        if allows.iter().any(|allow| sender.meets(allow, true)) {
            if !denies.iter().any(|deny| sender.meets(deny, false)) {
                return Permission::Allowed;
            }
            best = Permission::Denied;
        }
    }
    best
}

/// Looks only for the plain mistake: everyone, or a whole service, allowed with no condition.
pub fn lets_anyone_send(policy: &Value) -> bool {
    each(&policy["Statement"]).iter().any(|statement| {
        let principal = &statement["Principal"];
        let is_open = is_everyone(principal) || !principal["Service"].is_null();
        statement["Effect"] == "Allow"
            && statement["Condition"].is_null()
            && is_open
            && sends(statement)
    })
}

/// An example of each sender that the policy names, and one of each service that it does not.
fn senders(policy: &Value, queue: &str) -> Vec<Sender> {
    let tests = each(&policy["Statement"]).iter().flat_map(conditions);
    let named =
        tests.filter(|(_, key, _)| key == SOURCE_ARN).flat_map(|(.., values)| texts(values));
    let patterns = named.chain(["*"]);
    patterns
        .flat_map(|own| SERVICES.map(|service| Sender::like(own, service, queue)))
        .flatten()
        .collect()
}

impl Sender {
    /// Takes from the queue's ARN whichever fields the pattern leaves open.
    fn like(pattern: &str, (service, start): (&str, &str), queue: &str) -> Option<Self> {
        let resource = format!("{start}x");
        let mut fields: [&str; 6] = Vec::from_iter(queue.split(':')).try_into().ok()?;
        (fields[2], fields[5]) = (service, &resource);
        for (field, own) in fields.iter_mut().zip(pattern.splitn(6, ':')) {
            if !is_like(own, field) {
                *field = own;
            }
        }
        let arn = fields.join(":").replace(":*", &format!(":{start}x")).replace(['*', '?'], "x");
        let is_its_own = matches!(Vec::from_iter(arn.split(':'))[..],
            ["arn", _, own, _, _, resource] if own == service && resource.starts_with(start));
        is_its_own.then(|| Self { principal: format!("{service}.amazonaws.com"), arn })
    }

    fn meets(&self, statement: &Value, in_doubt: bool) -> bool {
        let is_named = |principal: &Value| {
            // China's principals may end in `.cn`.
            let mut services = texts(&principal["Service"]).map(|own| own.trim_end_matches(".cn"));
            is_everyone(principal) || services.any(|own| own == self.principal)
        };
        covers(statement, "Principal", is_named)
            && conditions(statement).all(|(operator, key, values)| {
                self.passes(operator, &key, values).unwrap_or(in_doubt)
            })
    }

    /// Gives nothing for a condition whose outcome cannot be known.
    fn passes(&self, operator: &str, key: &str, values: &Value) -> Option<bool> {
        let actual = match key {
            _ if values.to_string().contains("${") => return None,
            SOURCE_ARN => Some(self.arn.as_str()),
            _ if KEYS_IT_LACKS.contains(&key) => None,
            _ => return None,
        };
        let plain = operator.trim_end_matches("IfExists");
        let is_match = match (plain.replace("Not", "").as_str(), actual) {
            ("ArnEquals" | "ArnLike" | "StringLike", Some(actual)) => any_like(values, actual),
            ("StringEquals", Some(actual)) => texts(values).any(|own| own == actual),
            ("ArnEquals" | "ArnLike" | "StringLike" | "StringEquals" | "IpAddress", None) => {
                return Some(plain != operator || plain.contains("Not"));
            }
            _ => return None,
        };
        Some(is_match != plain.contains("Not"))
    }
}

fn sends(statement: &Value) -> bool {
    covers(statement, "Action", |actions| {
        texts(actions).any(|action| is_like(&action.to_lowercase(), "sqs:sendmessage"))
    })
}

/// Reads an element such as `Action`, or its opposite, `NotAction`. With neither, it covers all.
fn covers(statement: &Value, element: &str, is_named: impl Fn(&Value) -> bool) -> bool {
    let opposite = statement.get(format!("Not{element}"));
    statement.get(element).map_or_else(|| !opposite.is_some_and(&is_named), &is_named)
}

/// Each as its operator, its key in lower case, and its values.
fn conditions(statement: &Value) -> impl Iterator<Item = (&str, String, &Value)> {
    statement["Condition"].as_object().into_iter().flatten().flat_map(|(operator, tests)| {
        let tests = tests.as_object().into_iter().flatten();
        tests.map(move |(key, values)| (operator.as_str(), key.to_lowercase(), values))
    })
}

fn is_everyone(principal: &Value) -> bool {
    principal == "*" || texts(&principal["AWS"]).any(|own| own == "*")
}

fn any_like(patterns: &Value, text: &str) -> bool {
    texts(patterns).any(|pattern| is_like(pattern, text))
}

/// Takes `?`, which is one character, for any number of them.
fn is_like(pattern: &str, text: &str) -> bool {
    Pattern::from(pattern.replace('?', "*")).matches(text)
}

fn texts(value: &Value) -> impl Iterator<Item = &str> {
    each(value).iter().filter_map(Value::as_str)
}

/// A policy takes one value wherever it takes a list.
fn each(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
