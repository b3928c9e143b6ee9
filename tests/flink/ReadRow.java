import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import org.apache.flink.formats.avro.AvroRowDataDeserializationSchema;
import org.apache.flink.formats.avro.typeutils.AvroSchemaConverter;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.types.logical.RowType;

/** Takes a schema's file and a datum in hex, and prints each column as Flink SQL reads it. */
final class ReadRow {
  public static void main(String[] arguments) throws Exception {
    String schema = Files.readString(Path.of(arguments[0]));
    var type = (RowType) AvroSchemaConverter.convertToDataType(schema).getLogicalType();
    var format = new AvroRowDataDeserializationSchema(type, null);
    format.open(null);
    RowData row = format.deserialize(HexFormat.of().parseHex(arguments[1]));
    for (int column = 0; column < type.getFieldCount(); column++) {
      Object value = RowData.createFieldGetter(type.getTypeAt(column), column).getFieldOrNull(row);
      System.out.println(
          type.getFieldNames().get(column) + "\t" + type.getTypeAt(column) + "\t" + value);
    }
  }
}
