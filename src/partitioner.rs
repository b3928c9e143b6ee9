//! Which partition an auction lives on.

/// The partition that Java's default partitioner, and librdkafka's `murmur2_random`, give a key.
pub fn partition_of(key: &[u8], partitions: i32) -> i32 {
    (murmur2::murmur2(key, murmur2::KAFKA_SEED) & 0x7FFF_FFFF).cast_signed() % partitions
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_go_where_java_sends_them() {
        // Kafka's murmur2 gives -973932308, -790332482 and 479470107 for these.
        let partitions =
            ["21", "foobar", "abc"].map(|key| super::partition_of(key.as_bytes(), i32::MAX));
        assert_eq!(partitions, [-973_932_308 & i32::MAX, -790_332_482 & i32::MAX, 479_470_107]);
    }
}
