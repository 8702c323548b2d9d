// Prints a Feather file as JSON, as Arrow's JavaScript library reads it:
// each column's type, and every row. A 64-bit integer becomes "<digits>n".
import { readFileSync } from "node:fs";
import { RecordBatchReader, Table } from "apache-arrow";

const reader = RecordBatchReader.from(readFileSync(process.argv[2]));
if (!reader.isFile()) throw new Error("this is an IPC stream, not an IPC file");
const table = new Table(reader.readAll());

const described = {
  batches: table.batches.length,
  types: Object.fromEntries(table.schema.fields.map((field) => [field.name, String(field.type)])),
  rows: table.toArray(),
};
console.log(JSON.stringify(described, (_, value) => (typeof value === "bigint" ? `${value}n` : value)));
