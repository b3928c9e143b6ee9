package bidmatch.peer;

import bidmatch.Command;
import bidmatch.Event;
import java.io.IOException;
import java.io.InputStream;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.state.KeyValueBytesStoreSupplier;
import org.apache.kafka.streams.state.Stores;

/** The `on` auction on Kafka Streams. Arguments are NAME=VALUE, over peer.properties. */
public final class Peer {
  static final String STORE = "state";

  private Peer() {}

  public static void main(String[] arguments) throws IOException {
    // Avro loads generated classes only from packages that it is told to trust.
    System.setProperty("org.apache.avro.SERIALIZABLE_PACKAGES", Command.class.getPackageName());
    Properties settings = new Properties();
    try (InputStream defaults = Peer.class.getResourceAsStream("/peer.properties")) {
      settings.load(defaults);
    }
    for (String argument : arguments) {
      String[] pair = argument.split("=", 2);
      if (pair.length != 2) {
        throw new IllegalArgumentException(argument + " has no value; write NAME=VALUE");
      }
      settings.setProperty(pair[0], pair[1]);
    }

    KafkaStreams streams = new KafkaStreams(topology(settings), settings);
    streams.setUncaughtExceptionHandler(error -> StreamThreadExceptionResponse.SHUTDOWN_CLIENT);
    Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
    // The harness takes this line as the end of the process's start-up.
    System.err.println("peer starting");
    streams.start();
  }

  private static Topology topology(Properties settings) {
    KeyValueBytesStoreSupplier store =
        switch (settings.getProperty("peer.store")) {
          case "memory" -> Stores.inMemoryKeyValueStore(STORE);
          case "rocksdb" -> Stores.persistentKeyValueStore(STORE);
          default -> throw new IllegalArgumentException("peer.store must be memory or rocksdb");
        };
    return new Topology()
        .addSource(
            "commands",
            new StringDeserializer(),
            SingleObject.deserializer(Command.class, Command.getClassSchema()),
            settings.getProperty("peer.input"))
        .addProcessor("auctions", AuctionProcessor::new, "commands")
        .addStateStore(
            Stores.keyValueStoreBuilder(store, Serdes.Bytes(), Serdes.ByteArray())
                .withCachingEnabled(),
            "auctions")
        .addSink(
            "events",
            settings.getProperty("peer.output"),
            new StringSerializer(),
            SingleObject.serializer(Event.class, Event.getClassSchema()),
            "auctions");
  }
}
