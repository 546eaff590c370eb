import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.kafka.connect.data.ConnectSchema;
import org.apache.kafka.connect.data.SchemaAndValue;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.json.JsonConverter;

/** Reads a message from each line, as a sink's converter does, and prints what the sink gets. */
public class ConnectSink {
    public static void main(String[] arguments) throws Exception {
        JsonConverter converter = new JsonConverter();
        converter.configure(Map.of("schemas.enable", "true"), false);
        ObjectMapper json = new ObjectMapper();
        var lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = lines.readLine()) != null; ) {
            Map<String, Object> result;
            try {
                SchemaAndValue read =
                        converter.toConnectData("topic", line.getBytes(StandardCharsets.UTF_8));
                ConnectSchema.validateValue(read.schema(), read.value());
                result = Collections.singletonMap("value", shown(read.value()));
            } catch (RuntimeException error) {
                result = Map.of("error", error.toString());
            }
            System.out.write(json.writeValueAsBytes(result));
            System.out.println();
        }
    }

    static Object shown(Object value) {
        if (value instanceof Struct struct) {
            Map<String, Object> fields = new LinkedHashMap<>();
            struct.schema().fields().forEach(f -> fields.put(f.name(), shown(struct.get(f))));
            return fields;
        }
        if (value instanceof byte[] bytes) {
            return List.of("bytes", Base64.getEncoder().encodeToString(bytes));
        }
        return value == null ? null : List.of(value.getClass().getSimpleName(), value.toString());
    }
}
