//! The commands that time and weigh caches do the work they claim. No test depends on a speed.

use crate::support::{Folder, Row, number};

fn throughput(options: &str) -> Vec<Row> {
    let small = "--csv --capacities 200 --requests 2000 --rounds 2 --threads 3";
    Folder::new().run(&format!("throughput {small} {options}")).rows()
}

#[test]
fn each_workload_has_its_hit_ratio() {
    let rows = throughput("--caches lru --workloads hits,hot-key,churn,writes,uniform");
    let expected = [100.0..=100.0, 100.0..=100.0, 45.0..=65.0, 45.0..=65.0, 40.0..=60.0];
    assert_eq!(rows.len(), expected.len());
    for (row, range) in rows.iter().zip(expected) {
        assert!(range.contains(&number(row, "hit_percent")), "{row:?}");
    }
}

#[test]
fn the_warm_up_is_a_multiple_of_the_capacity() {
    // The first lap misses, and each later one hits.
    let lap: String = (0..1000).map(|key| format!("{key}\n")).collect();
    let folder = Folder::new().with("t", lap);
    let options = "--trace t --csv --caches dashmap --capacities 50 --threads 1 --requests 100";
    for (warm_up, hit_percent) in [("", "50.00"), ("--warm-up 20", "100.00")] {
        let rows = folder.run(&format!("throughput {options} --rounds 10 {warm_up}")).rows();
        assert_eq!(rows[0]["hit_percent"], hit_percent);
    }
}

#[test]
fn every_cache_runs_with_each_kind_of_key() {
    for keys in ["u64", "arc", "string"] {
        let rows = throughput(&format!("--workloads churn --keys {keys}"));
        assert_eq!(rows.len(), 12);
        for row in rows {
            assert!((20.0..100.0).contains(&number(&row, "hit_percent")), "{row:?}");
            assert!(row["cache"] != "quick_cache" || row["vs_quick_cache"] == "1.00");
        }
    }
}

#[test]
fn the_caches_that_run_only_when_named_hit_and_miss() {
    for keys in ["u64", "string"] {
        let caches = "reader,reader+ttl=1h,adaptive+thread_local,earned,scc,fibre_cache,papaya";
        let rows = throughput(&format!("--workloads churn,writes --keys {keys} --caches {caches}"));
        assert_eq!(rows.len(), 2 * caches.split(',').count());
        for row in rows {
            assert!((40.0..90.0).contains(&number(&row, "hit_percent")), "{row:?}");
        }
    }
}

#[test]
fn a_setting_applies_only_to_the_cache_that_it_follows() {
    let caches = ["adaptive", "adaptive+ttl=0s", "adaptive+ttl=1h+loader", "quick_cache+loader"];
    let rows = throughput(&format!("--workloads hits --caches {}", caches.join(",")));
    assert_eq!([0, 1, 2, 3].map(|at| &rows[at]["cache"]), caches);
    assert_eq!([0, 1, 2].map(|at| &rows[at]["hit_percent"]), ["100.00", "0.00", "100.00"]);
    assert!(number(&rows[3], "hit_percent") > 90.0);
}

#[test]
fn a_weigher_leaves_room_for_about_as_many_entries() {
    for keys in ["u64", "string"] {
        let caches = "--caches lru,lru+weigher,adaptive+weigher,moka+weigher";
        let rows = throughput(&format!("--workloads hits,churn --keys {keys} {caches}"));
        let hit_percents = Vec::from_iter(rows.iter().map(|row| number(row, "hit_percent")));
        assert_eq!(hit_percents[..4], [100.0; 4]);
        assert!((hit_percents[4] - hit_percents[5]).abs() < 3.0, "{hit_percents:?}");
    }
    let rows = Folder::new().run("memory --csv --capacities 1000 --caches lru+weigher").rows();
    assert!((995.0..=1005.0).contains(&number(&rows[0], "entries")), "{rows:?}");
}

#[test]
fn doubling_weights_fill_the_caches_alike() {
    // moka is left out, because it exceeds its capacity by as much as its maintenance lags.
    let caches = ["lru", "adaptive", "quick_cache", "tinyufo", "foyer_s3fifo"];
    let caches = caches.map(|name| format!("{name}+weigher=doubling")).join(",");
    let rows = throughput(&format!("--workloads uniform --caches {caches}"));
    assert_eq!(rows[0]["cache"], "lru+weigher=doubling");
    assert!(rows.iter().all(|row| (40.0..85.0).contains(&number(row, "hit_percent"))), "{rows:?}");
    let options = "--csv --capacities 1000 --caches lru+weigher=doubling";
    let rows = Folder::new().run(&format!("memory {options}")).rows();
    assert!((990.0..=1010.0).contains(&number(&rows[0], "entries")), "{rows:?}");
}

#[test]
fn a_time_to_idle_reaches_its_cache() {
    let caches = ["adaptive+tti=1h", "adaptive+tti=0s", "moka+ttl=1h+tti=0s"];
    let rows = throughput(&format!("--workloads hits --caches {}", caches.join(",")));
    assert_eq!([0, 1, 2].map(|at| &rows[at]["cache"]), caches);
    assert_eq!([0, 1].map(|at| &rows[at]["hit_percent"]), ["100.00", "0.00"]);
    // moka can hit on a value that another thread inserts while the read is under way.
    assert!(number(&rows[2], "hit_percent") < 10.0);
}

#[test]
fn tasks_make_each_request_once() {
    for keys in ["u64", "arc"] {
        let options = format!("--workloads hits,hot-key,churn,writes --keys {keys} --caches lru");
        let [threads, tasks] =
            ["", "--tasks 7"].map(|tasks| throughput(&format!("{options} {tasks}")));
        assert_eq!([0, 1].map(|at| &tasks[at]["hit_percent"]), ["100.00"; 2]);
        for at in [2, 3] {
            let gap = number(&threads[at], "hit_percent") - number(&tasks[at], "hit_percent");
            assert!(gap.abs() < 4.0, "{threads:?} {tasks:?}");
        }
    }
}

#[test]
fn ratios_are_to_the_named_baselines_and_to_one_thread() {
    let options = "--csv --capacities 200 --requests 2000 --rounds 1 --workloads hits --threads 2,1 \
        --caches lru,adaptive+ttl=1h --baselines adaptive+ttl=60m,lru --scaling";
    let rows = Folder::new().run(&format!("throughput {options}")).rows();
    for (row, column, baseline) in [
        (0, "vs_adaptive+ttl=1h", 1),
        (1, "vs_lru", 0),
        (3, "vs_lru", 2),
        (0, "vs_1_thread", 2),
        (1, "vs_1_thread", 3),
    ] {
        // Every figure is rounded to two decimals.
        let [this, other] = [row, baseline].map(|at| number(&rows[at], "mreq_per_s"));
        let least = (this - 0.005) / (other + 0.005) - 0.005;
        let most = (this + 0.005) / (other - 0.005).max(0.0) + 0.005;
        assert!((least..=most).contains(&number(&rows[row], column)), "{column}: {rows:?}");
    }
}

#[test]
fn memory_shows_what_a_time_to_live_adds() {
    let options = "--csv --capacities 5000 --caches adaptive,adaptive+ttl=1h";
    let rows = Folder::new().run(&format!("memory {options}")).rows();
    assert_eq!([0, 1].map(|at| &rows[at]["entries"]), ["5000"; 2]);
    assert!(number(&rows[1], "per_entry") > number(&rows[0], "per_entry") + 4.0, "{rows:?}");
}

#[test]
fn short_lived_counts_the_bytes_of_each_cache_with_its_entries() {
    let run =
        |options| Folder::new().run(&format!("short-lived --csv --rounds 1 {options}")).rows();
    let [sharded, single, quick_cache] = &run("")[..] else {
        panic!("expected three caches");
    };
    assert!(number(single, "bytes") < number(sharded, "bytes"));
    assert_eq!(quick_cache["time_over_quick_cache"], "1.00");

    // lru allocates its table at once, and one node for each entry.
    let [few, more] = ["--caches lru", "--caches lru --entries 11"].map(run);
    let node = size_of::<(u64, u64, usize, usize)>() as f64;
    assert_eq!(number(&more[0], "bytes") - number(&few[0], "bytes"), node);
}

#[test]
fn a_time_to_live_reaches_both_caches() {
    for (ttl, hit_percent) in [("1h", "100.00"), ("0s", "0.00")] {
        let options =
            format!("--ttl {ttl} --workloads hits --capacities 200 --requests 500 --threads 1");
        let rows = Folder::new().run(&format!("throughput --csv {options}")).rows();
        assert_eq!([0, 1].map(|at| &rows[at]["hit_percent"]), [hit_percent; 2]);
        assert_eq!(rows[1]["vs_moka"], "1.00");
    }
}

#[test]
fn a_trace_drives_throughput_and_memory() {
    let folder = Folder::new().with("t", "a\nb\nc\n");
    let rows = folder
        .run("throughput --trace t --csv --caches lru --capacities 2,3 --threads 1 --requests 50")
        .rows();
    assert_eq!([0, 1].map(|at| &rows[at]["hit_percent"]), ["0.00", "100.00"]);
    let rows = folder.run("memory --trace t --csv --caches adaptive --capacities 9").rows();
    assert_eq!(rows[0]["entries"], "3");
}

#[test]
fn memory_counts_what_a_cache_holds() {
    let rows = Folder::new().run("memory --csv --capacities 1000,3000 --caches lru,moka").rows();
    let [small, moka, large, _, mean, _] = &rows[..] else {
        panic!("{rows:?}");
    };
    // lru frees one node for each entry: a key, a value and two pointers.
    let nodes = 1000 * size_of::<(u64, u64, usize, usize)>();
    assert_eq!(number(small, "full") - number(small, "cleared"), nodes as f64);
    assert!(number(small, "shrunk") < number(small, "full") / 2.0);
    assert_eq!([&moka["entries"], &moka["shrunk"]], ["1000", ""]);
    let expected = f64::midpoint(number(small, "per_entry"), number(large, "per_entry"));
    assert!((number(mean, "per_entry") - expected).abs() < 0.11);
}

#[test]
fn latency_covers_each_phase_with_the_caches_that_have_it() {
    let folder = Folder::new();
    let rows =
        folder.run("latency --csv --capacities 100 --caches adaptive,lru --svg out.svg").rows();
    let names = rows.iter().map(|row| format!("{} {}", row["phase"], row["cache"]));
    assert_eq!(
        Vec::from_iter(names).join(", "),
        "filling adaptive, filling lru, filling no_cache, ageing adaptive, ageing lru, \
         ageing no_cache, expiring adaptive, expiring no_cache"
    );
    for row in &rows {
        assert!(["p50", "p99", "p99.99", "max"].map(|column| number(row, column)).is_sorted());
    }
    assert!(folder.read("out.svg").contains("ageing, capacity 100"));
}
