import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.processor.api.ContextualFixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;

/** The worker's transform in Kafka Streams, on Jackson's tree, at least once, in one thread. */
public class StreamsApp {
    record Feature(String name, double[] cuts, int[] codes) {}

    static final ObjectMapper JSON = new ObjectMapper();
    static final List<Feature> FEATURES = new ArrayList<>();
    static byte[] schemeId;

    public static void main(String[] arguments) throws IOException {
        String brokers = arguments[0], input = arguments[1], output = arguments[2];
        File schemeFile = new File(arguments[3]);
        JsonNode scheme = JSON.readTree(schemeFile);
        schemeId = scheme.get("id").asText().getBytes();
        for (var entry : scheme.get("features").properties()) {
            double[] cuts = JSON.treeToValue(entry.getValue().get("cuts"), double[].class);
            int[] codes = JSON.treeToValue(entry.getValue().get("codes"), int[].class);
            FEATURES.add(new Feature(entry.getKey(), cuts, codes));
        }
        Properties settings = new Properties();
        settings.put("application.id", output);
        settings.put("bootstrap.servers", brokers);
        settings.put("state.dir", new File(schemeFile.getParent(), "streams").getPath());
        settings.put("default.key.serde", Serdes.ByteArraySerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);
        settings.put("commit.interval.ms", 200);
        settings.put("producer.batch.size", 1_000_000); // As the worker's client has it
        StreamsBuilder builder = new StreamsBuilder();
        builder.<byte[], byte[]>stream(input).processValues(Discretize::new).to(output);
        new KafkaStreams(builder.build(), settings).start();
    }

    static class Discretize extends ContextualFixedKeyProcessor<byte[], byte[], byte[]> {
        @Override
        public void process(FixedKeyRecord<byte[], byte[]> message) {
            try {
                ObjectNode record = (ObjectNode) JSON.readTree(message.value());
                for (Feature feature : FEATURES) {
                    JsonNode value = record.get(feature.name);
                    if (value != null && value.isNumber()) {
                        int at = Arrays.binarySearch(feature.cuts, value.doubleValue());
                        record.put(feature.name, feature.codes[at >= 0 ? at + 1 : -at - 1]);
                    }
                }
                message.headers().add("mil-scheme", schemeId);
                context().forward(message.withValue(JSON.writeValueAsBytes(record)));
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
    }
}
