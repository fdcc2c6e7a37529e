// Downloads with ipull's API. Arguments: URL, output file, streams.
interface Ipull {
  downloadFile: (options: object) => Promise<{ download(): Promise<void> }>;
}

const [url, fileName, streams] = process.argv.slice(2);
// Not a dependency: `npm install --no-save ipull` adds it.
const { downloadFile } = (await import(String('ipull'))) as Ipull;
const downloader = await downloadFile({ url, directory: '.', fileName, parallelStreams: Number(streams) });
await downloader.download();

export {};
