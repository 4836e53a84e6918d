//! Switches for the fault tests, which must be seen to fail when a guarantee is off. A normal build has none.

#[cfg(feature = "sabotage")]
fn is_off(guarantee: &str) -> bool {
    static OFF: std::sync::LazyLock<String> =
        std::sync::LazyLock::new(|| std::env::var("ASSENT_SABOTAGE").unwrap_or_default());
    *OFF == guarantee
}

#[cfg(not(feature = "sabotage"))]
fn is_off(_: &str) -> bool {
    false
}

pub(crate) fn no_removals() -> bool {
    is_off("removals")
}

pub(crate) fn no_fencing() -> bool {
    is_off("fencing")
}

pub(crate) fn no_partition_fence() -> bool {
    is_off("partition-fence")
}
