//! Throughput, memory and latency do the work they claim. No test depends on a speed.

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
fn every_cache_runs_with_both_kinds_of_key() {
    for keys in ["u64", "string"] {
        let rows = throughput(&format!("--workloads churn --keys {keys}"));
        assert_eq!(rows.len(), 12);
        for row in rows {
            assert!((20.0..100.0).contains(&number(&row, "hit_percent")), "{row:?}");
            assert!(row["cache"] != "quick_cache" || row["vs_quick_cache"] == "1.00");
        }
    }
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
