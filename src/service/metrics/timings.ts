import { Histogram, type Registry } from "prom-client";

interface Configuration {
  readonly name: string;
  readonly help: string;
  readonly labelNames?: readonly string[];
  readonly buckets: number[];
}

interface Row {
  readonly labels: Readonly<Record<string, string>>;
  /** For each bucket, and then for what is above the last. */
  readonly counts: Float64Array;
  sum: number;
}

/**
 * A histogram for hot paths. prom-client checks and hashes the labels at every observation, which takes as long as a
 * simple decision. Here a caller looks its row up once.
 */
export class Timings extends Histogram {
  readonly #configuration: Configuration;
  readonly #rows = new Map<string, Row>();

  constructor(registry: Registry, configuration: Configuration) {
    super({ ...configuration, registers: [registry] });
    this.#configuration = configuration;
  }

  /** Gives the function that records a time under these labels. */
  row(labels: Row["labels"] = {}): (seconds: number) => void {
    const bounds = Float64Array.from(this.#configuration.buckets);
    const name = JSON.stringify(labels);
    const row = this.#rows.get(name) ?? { labels, counts: new Float64Array(bounds.length + 1), sum: 0 };
    this.#rows.set(name, row);
    return (seconds) => {
      let at = 0;
      while (at < bounds.length && seconds > (bounds[at] ?? 0)) at++;
      row.counts[at] = (row.counts[at] ?? 0) + 1;
      row.sum += seconds;
    };
  }

  /** prom-client reads a histogram through this, for text and for JSON. */
  async getForPromString(): Promise<object> {
    const { name, help, buckets } = this.#configuration;
    const values = [...this.#rows.values()].flatMap(({ labels: sharedLabels, counts, sum }) => {
      const sample = (suffix: string, value: number, labels = {}): object => ({
        metricName: `${name}_${suffix}`,
        value,
        labels,
        sharedLabels,
      });
      let total = 0;
      const cumulative = [...counts].map((count, at) => {
        total += count;
        return sample("bucket", total, { le: buckets[at] ?? "+Inf" });
      });
      const isUnused = total === 0 && Object.keys(sharedLabels).length > 0;
      return isUnused ? [] : [...cumulative, sample("sum", sum), sample("count", total)];
    });
    return { name, help, type: "histogram", aggregator: "sum", values };
  }
}
