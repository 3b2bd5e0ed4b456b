//! Two clients, or a client and a purge.

use http::Uri;

use crate::site::{Site, check};

const RELOAD: &[(&str, &str)] = &[("cache-control", "no-cache")];

fn get(site: &Site) -> u8 {
    site.get(&[])
}

#[test]
fn two_misses_make_one_fetch() {
    // The second client is a waiter or a hit.
    check(&[((1, 1), 1, 0), ((1, 1), 1, 1)], |site| {
        (site.race(get, get), site.take_calls(), site.layer.handle().stats().coalesced)
    });
}

#[test]
fn two_clients_of_a_stale_page_make_one_revalidation() {
    for version in [1, 2] {
        check(&[((version, version), 1)], move |site| {
            site.hold_stale_page();
            site.publish(Some(version));
            (site.race(get, get), site.take_calls())
        });
    }
}

#[test]
fn two_clients_in_an_outage_try_the_origin_once() {
    check(&[((1, 1), 1)], |site| {
        site.hold_stale_page();
        site.publish(None);
        (site.race(get, get), site.take_calls())
    });
}

#[test]
fn after_a_purge_nobody_gets_the_old_page() {
    let purges: [fn(&Site); 2] = [
        |site| site.layer.handle().purge_all(),
        |site| site.layer.handle().purge(&Uri::from_static("/")),
    ];
    for (purge, is_stale) in purges.into_iter().zip([false, true]) {
        check(&[((1, 2), 2), ((2, 2), 2)], move |site| {
            if is_stale {
                site.hold_stale_page();
            }
            let write_and_read = move |site: &Site| {
                site.publish(Some(2));
                purge(site);
                get(site)
            };
            (site.race(get, write_and_read), get(site))
        });
    }
}

#[test]
fn a_slow_fetch_does_not_overwrite_a_later_one() {
    check(&[((1, 2), 2), ((2, 2), 2)], |site| {
        let write_and_reload = |site: &Site| {
            site.publish(Some(2));
            site.get(RELOAD)
        };
        (site.race(get, write_and_reload), get(site))
    });
}
