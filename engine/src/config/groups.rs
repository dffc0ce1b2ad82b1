//! Lets one config serve several groups, by a number in its strings.

/// In any string of a config, this stands for the number of a group.
pub(super) const GROUP: &str = "{group}";
pub(super) const MAX_GROUPS: usize = 256;

/// Repeats each of a client's `[[groups]]` that has a `count`, with its copies numbered from 0.
pub(super) fn expand_groups(config: &mut toml::Value) -> Result<(), String> {
    let Some(toml::Value::Array(groups)) = config.get_mut("groups") else { return Ok(()) };
    for mut group in std::mem::take(groups) {
        let Some(count) = group.as_table_mut().and_then(|group| group.remove("count")) else {
            groups.push(group);
            continue;
        };
        let count = count.as_integer().filter(|count| (1..=MAX_GROUPS as i64).contains(count));
        for number in 0..count.ok_or(format!("a group's count must be from 1 to {MAX_GROUPS}"))? as usize {
            let mut copy = group.clone();
            fill_in(&mut copy, Some(number))?;
            groups.push(copy);
        }
    }
    Ok(())
}

/// Puts the number of the `group` in every string.
pub(super) fn fill_in(value: &mut toml::Value, group: Option<usize>) -> Result<(), String> {
    match value {
        toml::Value::String(text) if text.contains(GROUP) => {
            let unknown = || {
                format!("{text:?} serves several groups; start a member with --group, or give a client's group a count")
            };
            *text = text.replace(GROUP, &group.ok_or_else(unknown)?.to_string());
            Ok(())
        }
        toml::Value::Array(items) => items.iter_mut().try_for_each(|item| fill_in(item, group)),
        toml::Value::Table(table) => table.iter_mut().try_for_each(|(_, item)| fill_in(item, group)),
        _ => Ok(()),
    }
}
