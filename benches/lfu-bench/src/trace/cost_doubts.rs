//! Shows the range of the costs that were read, and warns where they suggest a misread.

/// The statuses that make up nearly all of a web server's log.
const USUAL_STATUSES: [u16; 14] =
    [200, 204, 206, 301, 302, 304, 400, 401, 403, 404, 499, 500, 502, 503];

/// Real costs differ by more than this factor, and the clock times in one log by much less.
const MIN_SPREAD: f32 = 1.1;

/// Among fewer costs, one may well outweigh the others.
const MIN_COSTS_FOR_OUTLIER: usize = 100;

pub fn notes(costs: &[Option<f32>], requests: &[u32], keys: usize) -> Vec<String> {
    let known = || costs.iter().flatten().copied();
    let count = known().count();
    let (least, most) = (known().fold(f32::INFINITY, f32::min), known().fold(0.0, f32::max));
    let total: f64 = known().map(f64::from).sum();
    let mut notes = vec![format!("the costs run from {least} to {most}")];
    notes.extend(missing(costs, requests, keys));

    let is_status = |cost: &f32| USUAL_STATUSES.map(f32::from).contains(cost);
    let hint = "--cost-column chooses another column, and a quoted cell counts as one";
    if known().filter(is_status).count() * 10 >= count * 9 {
        notes.push(format!("warning: the costs look like HTTP statuses; {hint}"));
    } else if most < least * MIN_SPREAD {
        notes.push(format!("warning: the costs hardly differ, as if they were dates; {hint}"));
    } else if count >= MIN_COSTS_FOR_OUTLIER && f64::from(most) * 3.0 >= total {
        notes.push(format!(
            "warning: one request costs {most}, which is {:.0}% of all the cost; \
             if its line is a total or a stream, remove it",
            100.0 * f64::from(most) / total
        ));
    }
    notes
}

fn missing(costs: &[Option<f32>], requests: &[u32], keys: usize) -> Option<String> {
    let mut has_cost = vec![false; keys];
    for (&id, cost) in requests.iter().zip(costs) {
        has_cost[id as usize] |= cost.is_some();
    }
    let missing = costs.iter().filter(|cost| cost.is_none()).count();
    let free = requests.iter().filter(|&&id| !has_cost[id as usize]).count();
    let level = if free * 2 > requests.len() { "warning: " } else { "" };
    (missing > 0).then(|| {
        format!(
            "{level}{missing} requests have no cost: {} take that of another request for their \
             key, and {free} count as 0",
            missing - free
        )
    })
}
