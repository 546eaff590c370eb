import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import weka.classifiers.trees.J48;
import weka.core.Attribute;
import weka.core.DenseInstance;
import weka.core.Instance;
import weka.core.Instances;
import weka.filters.Filter;
import weka.filters.supervised.attribute.Discretize;

/** Answers weka.py's requests, each with a line of JSON. Weka keeps its default options. */
public class WekaServer {
    public static void main(String[] arguments) throws Exception {
        var input = new DataInputStream(new BufferedInputStream(System.in));
        var answers = System.out;
        System.setOut(System.err); // Weka's own messages must not pass for answers.
        for (int request; (request = input.read()) != -1; ) {
            Instances train = readTable(input);
            answers.println(request == 'M' ? mdlpCuts(train) : j48Hits(train, readTable(input)));
        }
    }

    static String mdlpCuts(Instances train) throws Exception {
        var clock = ManagementFactory.getThreadMXBean();
        long start = clock.getCurrentThreadCpuTime();
        var mdlp = new Discretize();
        mdlp.setBinRangePrecision(20); // Weka refuses cuts whose printed forms are equal.
        mdlp.setInputFormat(train);
        Filter.useFilter(train, mdlp);
        double seconds = (clock.getCurrentThreadCpuTime() - start) / 1e9;
        var cuts = new ArrayList<String>();
        for (int column = 0; column < train.classIndex(); column++) {
            double[] found = mdlp.getCutPoints(column);
            cuts.add(found == null ? "[]" : Arrays.toString(found));
        }
        return "[" + cuts + ", " + seconds + "]";
    }

    static String j48Hits(Instances train, Instances test) throws Exception {
        var tree = new J48();
        tree.buildClassifier(train);
        int hits = 0;
        for (Instance row : test) {
            hits += tree.classifyInstance(row) == row.classValue() ? 1 : 0;
        }
        return Integer.toString(hits);
    }

    /** Rows, columns, each column's number of categories (0: numeric), then the values. */
    static Instances readTable(DataInputStream input) throws IOException {
        int rows = input.readInt(), columns = input.readInt();
        var attributes = new ArrayList<Attribute>();
        for (int column = 0; column < columns; column++) {
            List<String> names = IntStream.range(0, input.readInt()).mapToObj(i -> "" + i).toList();
            String name = "a" + column;
            attributes.add(names.isEmpty() ? new Attribute(name) : new Attribute(name, names));
        }
        var table = new Instances("table", attributes, rows);
        table.setClassIndex(columns - 1);
        for (int row = 0; row < rows; row++) {
            var values = new double[columns];
            for (int column = 0; column < columns; column++) {
                values[column] = input.readDouble();
            }
            table.add(new DenseInstance(1, values));
        }
        return table;
    }
}
