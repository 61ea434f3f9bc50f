package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/format"

	"github.com/shallownode/shallownode/internal/formats/filetest"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// libraryValues reads a column with the library's own page reader.
func libraryValues(t *testing.T, column *parquet.Column) (all []parquet.Value) {
	t.Helper()
	pages := column.Pages()
	defer pages.Close()
	for {
		page, err := pages.ReadPage()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		values := make([]parquet.Value, page.NumValues())
		if n, err := page.Values().ReadValues(values); n != len(values) {
			t.Fatal(err)
		}
		for _, value := range values {
			all = append(all, value.Clone())
		}
	}
}

// librarySamples opens the files that the library ships. Impala, Spark, Arrow
// and others wrote them.
func librarySamples() (open func(name string) *parquet.File) {
	module := must(exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/parquet-go/parquet-go").Output())
	return func(name string) *parquet.File {
		content := must(os.ReadFile(filepath.Join(strings.TrimSpace(string(module)), "testdata", name+".parquet")))
		return must(parquet.OpenFile(bytes.NewReader(content), int64(len(content))))
	}
}

func TestParquetOfOtherWriters(t *testing.T) {
	open := librarySamples()
	for name := range strings.FieldsSeq(`alltypes_dictionary alltypes_plain.snappy alltypes_tiny_pages alltypes_tiny_pages_plain
		binary byte_array_decimal data_index_bloom_encoding_stats datapage_v2.snappy delta_binary_packed delta_byte_array
		delta_encoding_optional_column delta_encoding_required_column delta_length_byte_array
		dms_test_table_LOAD00000001 fixed_length_decimal int32_decimal lz4_raw_compressed null_columns`) {
		t.Run(name, func(t *testing.T) {
			table, compared := open(name), 0
			for _, column := range table.Root().Columns() {
				if !column.Leaf() || column.Repeated() {
					continue
				}
				want := libraryValues(t, column)
				err := eachParquetRow(table, []*parquet.Column{column}, func(got []parquet.Value) error {
					if got[0].Kind() != want[0].Kind() || !bytes.Equal(got[0].Bytes(), want[0].Bytes()) {
						t.Fatalf("%s: got %v, want %v", column.Name(), got[0], want[0])
					}
					want = want[1:]
					compared++
					return nil
				})
				if err != nil || len(want) > 0 {
					t.Fatalf("%s: %d values are left, with error %v", column.Name(), len(want), err)
				}
			}
			if compared == 0 {
				t.Error("the file has no value in a flat column")
			}
		})
	}
}

// The library reads this file's UUIDs as empty strings.
func TestLZ4ThatHardlyShrank(t *testing.T) {
	table, uuids := librarySamples()("lz4_raw_compressed_larger"), make(map[string]bool)
	uuid := regexp.MustCompile(`^[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}$`)
	err := eachParquetRow(table, table.Root().Columns(), func(values []parquet.Value) error {
		if text := values[0].ByteArray(); uuid.Match(text) {
			uuids[string(text)] = true
		}
		return nil
	})
	if err != nil || len(uuids) != 10_000 {
		t.Errorf("%d distinct UUIDs, with error %v", len(uuids), err)
	}
}

type parquetTransfer struct {
	Block int64   `parquet:"block,delta"`
	From  string  `parquet:"from,dict"`
	To    *string `parquet:"to,optional"`
	Hash  string  `parquet:"hash,plain"`
}

// parquetTransfers has hashes that do not shrink, as real ones do not.
func parquetTransfers(t *testing.T, options ...parquet.WriterOption) (content []byte, hashes []string) {
	t.Helper()
	var rows []parquetTransfer
	hash := common.Hash{}
	for i := range 10 {
		hash = crypto.Keccak256Hash(hash[:])
		rows, hashes = append(rows, parquetTransfer{int64(i), []string{alice, bob}[i%2], nil, hash.Hex()}), append(hashes, hash.Hex())
		if i%3 > 0 {
			rows[i].To = new(bob)
		}
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, rows, options...); err != nil {
		t.Fatal(err)
	}
	return file.Bytes(), hashes
}

func TestParquetCodecs(t *testing.T) {
	for _, codec := range []compress.Codec{&parquet.Uncompressed, &parquet.Snappy, &parquet.Gzip, &parquet.Zstd, &parquet.Brotli, &parquet.Lz4Raw} {
		for _, version := range []int{1, 2} {
			content, want := parquetTransfers(t, parquet.Compression(codec), parquet.DataPageVersion(version), parquet.MaxRowsPerRowGroup(6))
			var got []string
			err := readAll(t, string(content), func(r *schema.Row) error {
				got = append(got, string(r.Cells[schema.TxHash].Text()))
				return nil
			})
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, version %d: got %q, %v", codec, version, got, err)
			}
		}
	}
}

func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestParquetPagesTakeNoMoreThanTheyClaim(t *testing.T) {
	huge := binary.AppendUvarint(nil, 1<<30)
	deltas := func(count []byte) []byte { return slices.Concat([]byte{0x80, 1, 4}, count, []byte{0}) }
	unpacker := must(newUnpacker(0))
	defer unpacker.close()
	unpack := func(codec format.CompressionCodec, packed []byte) func() error {
		return func() error {
			_, err := unpacker.unpack(new(buffer), codec, packed, 100)
			return err
		}
	}
	decode := func(kind parquet.Type, encoding format.Encoding, count int32, data []byte) func() error {
		return func() error {
			return new(parquetValues).decode(kind, parquetPage{count: count, encoding: encoding, data: data})
		}
	}
	bomb := make([]byte, 8<<20)
	// Each string repeats the one before it, and is a byte longer.
	const count = 30_000
	lengths := make([]int32, count)
	for i := range lengths {
		lengths[i] = int32(i)
	}
	growing := slices.Concat(must(parquet.DeltaBinaryPacked.EncodeInt32(nil, lengths)),
		must(parquet.DeltaBinaryPacked.EncodeInt32(nil, slices.Repeat([]int32{1}, count))), bomb[:count])
	for name, read := range map[string]func() error{
		"snappy":   unpack(format.Snappy, huge),
		"zstd":     unpack(format.Zstd, must(parquet.Zstd.Encode(nil, bomb))),
		"gzip":     unpack(format.Gzip, must(parquet.Gzip.Encode(nil, bomb))),
		"LZ4":      unpack(format.Lz4Raw, []byte{0x0f, 0xff, 0xff, 0}),
		"numbers":  decode(parquet.Int64Type, format.DeltaBinaryPacked, 10, deltas(huge)),
		"lengths":  decode(parquet.ByteArrayType, format.DeltaLengthByteArray, 10, deltas(huge)),
		"suffixes": decode(parquet.ByteArrayType, format.DeltaByteArray, 10, append(deltas([]byte{1}), deltas(huge)...)),
		"prefixes": decode(parquet.ByteArrayType, format.DeltaByteArray, count, growing),
	} {
		var err error
		if size := allocated(func() { err = read() }); err == nil || size > 1<<20 {
			t.Errorf("%s: took %d bytes, with error %v", name, size, err)
		}
	}
	long := runs{data: append(huge, 1), width: 1}
	if size := allocated(func() { must(long.next()) }); size > 1<<20 {
		t.Errorf("a long run took %d bytes", size)
	}
}

// The library prints with println, which only another process can see.
func TestDamagedParquetIsRefusedQuietly(t *testing.T) {
	const inChild = "SHALLOWNODE_TEST_DAMAGE"
	if os.Getenv(inChild) == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		var stderr strings.Builder
		child.Env, child.Stderr = append(os.Environ(), inChild+"=1"), &stderr
		if out, err := child.Output(); err != nil || strings.Contains(stderr.String(), "parquet") {
			t.Errorf("%v\n%s%s", err, out, &stderr)
		}
		return
	}
	good, hashes := parquetTransfers(t, parquet.DataPageVersion(1))
	stored := must(stream.NewTempFile())
	defer stored.Close()
	for i := len(ParquetMagic); i < len(good); i++ {
		for _, change := range []byte{4, 0xff} {
			damaged := slices.Clone(good)
			damaged[i] ^= change
			must(stored.WriteAt(damaged, 0))
			f := &stream.Source{Name: "f", Copy: stored, Size: int64(len(good))}
			rows := 0
			if err := EachParquet(t.Context(), f, nil, func(*schema.Row) error { rows++; return nil }); err == nil && rows != len(hashes) {
				t.Errorf("with byte %d changed, %d rows were read without an error", i, rows)
			}
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const (
	alice = "0x00000000000000000000000000000000000a11ce"
	bob   = "0x0000000000000000000000000000000000000b0b"
)

func readAll(t *testing.T, content string, visit func(*schema.Row) error) error {
	t.Helper()
	path := filepath.Join(filetest.Folder(t, map[string]string{"f": content}), "f")
	return EachParquet(t.Context(), &stream.Source{Name: path, Size: int64(len(content))}, nil, visit)
}
