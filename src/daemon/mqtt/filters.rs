//! Topic filters as sets of topics.
//!
//! A broker may send a message once for each subscription that matches it, and MQTT 3.1.1 does not mark the
//! copies. So no two filters that are subscribed to may overlap.

/// The most levels of a topic whose filters are all listed. This many have 767.
const MAX_LEVELS: usize = 8;

/// The prefix of a shared subscription, which may be empty, and the levels of the filter itself.
fn parts(filter: &str) -> (&str, Vec<&str>) {
    let own = filter
        .strip_prefix("$share/")
        .and_then(|rest| rest.split_once('/'))
        .map_or(filter, |(_, own)| own);
    (
        &filter[..filter.len() - own.len()],
        own.split('/').collect(),
    )
}

/// Whether some topic matches both. Either may itself be a topic.
pub(super) fn overlap(a: &str, b: &str) -> bool {
    let (a, b) = (parts(a).1, parts(b).1);
    // No wildcard matches a first level that starts with a dollar sign.
    let is_apart = a[0].starts_with('$') != b[0].starts_with('$');
    let verdict = (0..a.len().max(b.len())).find_map(|level| match (a.get(level), b.get(level)) {
        (Some(&"#"), _) | (_, Some(&"#")) => Some(true),
        (Some(x), Some(y)) if x == y || *x == "+" || *y == "+" => None,
        _ => Some(false),
    });
    !is_apart && verdict.unwrap_or(true)
}

/// The narrowest filter that covers two which overlap.
fn join(a: &str, b: &str) -> String {
    let ((shared, a), (also_shared, b)) = (parts(a), parts(b));
    let level = |level| match (a.get(level), b.get(level)) {
        (Some(&"#"), _) | (_, Some(&"#")) => "#",
        (Some(x), Some(y)) if x == y => x,
        _ => "+",
    };
    let mut levels: Vec<&str> = (0..a.len().max(b.len())).map(level).collect();
    levels.truncate(
        levels
            .iter()
            .position(|level| *level == "#")
            .map_or(usize::MAX, |last| last + 1),
    );
    (if also_shared.is_empty() { "" } else { shared }).to_owned() + &levels.join("/")
}

/// Filters that cover all of `wanted`, and of which no two overlap.
pub(super) fn without_overlaps<'a>(wanted: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let mut filters: Vec<String> = Vec::new();
    for mut filter in wanted.into_iter().map(str::to_owned) {
        while let Some(index) = filters.iter().position(|other| overlap(other, &filter)) {
            filter = join(&filters.remove(index), &filter);
        }
        filters.push(filter);
    }
    filters
}

/// Every filter that matches `topic`. Of a very deep one, only those that end early.
pub(super) fn matching(topic: &str) -> Vec<String> {
    let (mut filters, mut prefixes) = (Vec::new(), vec![String::new()]);
    for level in topic.split('/').take(MAX_LEVELS) {
        filters.extend(prefixes.iter().map(|prefix| format!("{prefix}#")));
        prefixes = prefixes
            .iter()
            .flat_map(|prefix| [level, "+"].map(|next| format!("{prefix}{next}/")))
            .collect();
    }
    filters.extend(
        prefixes
            .iter()
            .flat_map(|prefix| [format!("{prefix}#"), prefix[..prefix.len() - 1].to_owned()]),
    );
    filters.retain(|filter| overlap(filter, topic));
    filters
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Topic;
    use proptest::prelude::*;

    #[test]
    fn filters_are_widened_no_more_than_they_must_be() {
        for (wanted, expected) in [
            ("a/+/c a/b/+ d", "a/+/+ d"),
            ("a/b # $SYS/load", "# $SYS/load"),
            ("$share/g/a $share/g/a/#", "$share/g/a/#"),
            ("a/b a/c a", "a/b a/c a"),
        ] {
            assert_eq!(without_overlaps(wanted.split(' ')).join(" "), expected);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(5000))]

        #[test]
        fn a_wanted_topic_matches_exactly_one_filter(
            wanted in prop::collection::vec("([ab+]/){0,3}[ab+#]", 1..5),
            topic in "([ab]/){0,3}[ab]",
        ) {
            let matches = |filter: &&String| Topic::parse(filter).stream(&topic).is_some();
            let copies = without_overlaps(wanted.iter().map(String::as_str)).iter().filter(matches).count();
            prop_assert!(copies <= 1 && (copies == 1 || wanted.iter().find(matches).is_none()));
            prop_assert!(wanted.iter().all(|filter| matching(&topic).contains(filter) == matches(&filter)));
        }
    }
}
