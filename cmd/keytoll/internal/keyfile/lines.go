package keyfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/keytoll/keytoll/api/sheet"
)

const (
	sniffBytes   = 512
	maxPeekBytes = 2 * MaxRowBytes
)

// notWestern finds what other encodings look like when read as Windows-1252: a
// byte that it lacks, a run of accents, or a piece of UTF-8.
var notWestern = regexp.MustCompile(`[\x{80}-\x{9F}\x{FFFD}]|[^\x00-\x7F]{4}|[ÂÃ][\x{A0}-\x{BF}]|â€`)

// codeFence comes along when a file is pasted from a chat or a wiki.
var codeFence = regexp.MustCompile("^```[a-z]{0,6} *$")

func isFence(text string) bool { return strings.HasPrefix(text, "```") && codeFence.MatchString(text) }

type line struct {
	number int
	text   string
	// A line of over MaxRowBytes comes in pieces. Only a JSON document may have one.
	unfinished, continued bool
}

func errLongLine(number int) error {
	return fmt.Errorf("line %d is longer than %d MiB", number, MaxRowBytes>>20)
}

// lineReader yields a file's lines as UTF-8, whatever their encoding and ending.
type lineReader struct {
	scanner *bufio.Scanner
	count   int // of lines scanned
	taken   int // the last that was handed over
	ahead   []line
	midLine bool // the last token did not end its line

	transcoded bool // the scanner reads through a decoder
	mayGuess   bool // nothing names the encoding
	// The first lines that showed such a file to be UTF-8 or not.
	utf8At, legacyAt int
}

func newLineReader(in io.Reader, encodingName string) (*lineReader, error) {
	buffered := bufio.NewReader(in)
	head, err := buffered.Peek(sniffBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	enc, err := chooseEncoding(head, encodingName)
	if err != nil {
		return nil, err
	}
	l := &lineReader{mayGuess: enc == nil, transcoded: enc != nil && enc != xunicode.UTF8}
	if in = buffered; l.transcoded {
		in = enc.NewDecoder().Reader(in)
	}
	l.scanner = bufio.NewScanner(in)
	l.scanner.Buffer(make([]byte, 64<<10), MaxRowBytes+len("\r\n"))
	l.scanner.Split(l.splitPieces)
	return l, nil
}

// chooseEncoding returns nil if the file does not show its encoding and none is named.
func chooseEncoding(head []byte, name string) (encoding.Encoding, error) {
	var named encoding.Encoding
	if name != "" {
		var err error
		if named, err = htmlindex.Get(name); err != nil {
			return nil, fmt.Errorf("%.40q is not a known encoding: try utf-8, utf-16le, windows-1250, shift_jis or the like", name)
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case starts("PK\x03\x04"), starts("\xD0\xCF\x11\xE0"):
		return nil, errors.New("this is a workbook or a zip archive: save the sheet as CSV")
	case starts("\x1F\x8B"):
		return nil, errors.New("this file is compressed: unpack it with gunzip")
	case starts("\xEF\xBB\xBF"):
		return xunicode.UTF8, nil
	case starts("\xFF\xFE\x00\x00"), starts("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM), nil
	case starts("\xFF\xFE"), starts("\xFE\xFF"):
		return xunicode.UTF16(xunicode.BigEndian, xunicode.ExpectBOM), nil
	case named != nil:
		return named, nil
	}
	// Headers are ASCII, which in UTF-16 has a zero in every other byte.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch most := len(head) / 4; {
	case zeros[1] > most && zeros[0] < most:
		return xunicode.UTF16(xunicode.LittleEndian, xunicode.IgnoreBOM), nil
	case zeros[0] > most && zeros[1] < most:
		return xunicode.UTF16(xunicode.BigEndian, xunicode.IgnoreBOM), nil
	}
	return nil, nil
}

// splitPieces is splitLines, but cuts a line that is too long between two characters.
func (l *lineReader) splitPieces(data []byte, atEOF bool) (advance int, token []byte, err error) {
	advance, token, err = splitLines(data, atEOF)
	switch {
	case len(token) > MaxRowBytes, advance == 0 && len(data) > MaxRowBytes+len("\r"):
		cut := MaxRowBytes
		for cut > MaxRowBytes-utf8.UTFMax && !utf8.RuneStart(data[cut]) {
			cut--
		}
		l.midLine = true
		return cut, data[:cut], nil
	case advance > 0:
		l.midLine = false
	}
	return advance, token, err
}

// splitLines ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

// peek returns the next n lines or as many as it has read, which next will
// return again. It stops early at the end of the file, or after maxPeekBytes.
func (l *lineReader) peek(n int) ([]line, error) {
	for size := 0; len(l.ahead) < n && size < maxPeekBytes; {
		next, err := l.scan()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		l.ahead, size = append(l.ahead, next), size+len(next.text)
	}
	return l.ahead, nil
}

func (l *lineReader) next() (line, error) {
	next, err := l.nextPiece()
	if next.unfinished {
		return line{}, errLongLine(next.number)
	}
	return next, err
}

func (l *lineReader) nextPiece() (next line, err error) {
	if len(l.ahead) == 0 {
		next, err = l.scan()
	} else {
		next, l.ahead = l.ahead[0], l.ahead[1:]
	}
	l.taken = max(l.taken, next.number)
	return next, err
}

func (l *lineReader) scan() (line, error) {
	// After a failed read the scanner hands over a last, cut-off line, whose key
	// might look whole.
	continued := l.midLine
	more, err := l.scanner.Scan(), l.scanner.Err()
	switch {
	case err != nil:
		return line{}, fmt.Errorf("after line %d: %w", l.count, err)
	case !more:
		return line{}, io.EOF
	}
	if !continued {
		l.count++
	}
	text, err := l.decode(l.scanner.Text())
	if err != nil {
		return line{}, fmt.Errorf("line %d %w", l.count, err)
	}
	if continued || l.midLine {
		if !continued {
			text = strings.TrimLeft(text, "\uFEFF")
		}
		return line{number: l.count, text: text, unfinished: l.midLine, continued: continued}, nil
	}
	// Joined files have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
	return line{number: l.count, text: strings.TrimSuffix(strings.TrimLeft(text, "\uFEFF"), "\x1A")}, nil
}

func (l *lineReader) decode(text string) (string, error) {
	const mend = "save the file as UTF-8, or name its encoding with --encoding"
	switch {
	case strings.IndexByte(text, 0) >= 0:
		return "", errors.New("holds a zero byte, so this is not text in a known encoding: " + mend)
	case isASCII(text):
		return text, nil
	case l.transcoded && strings.ContainsRune(text, utf8.RuneError):
		return "", errors.New("has bytes that are no character in the file's encoding: " + mend)
	case utf8.ValidString(text):
		if l.legacyAt > 0 {
			return "", fmt.Errorf("is UTF-8, but line %d is not: %s", l.legacyAt, mend)
		}
		if l.utf8At == 0 {
			l.utf8At = l.count
		}
		return text, nil
	case !l.mayGuess:
		return "", errors.New("is not UTF-8, as the file is said to be: " + mend)
	case l.utf8At > 0:
		return "", fmt.Errorf("is not UTF-8, but line %d is: %s", l.utf8At, mend)
	}
	if l.legacyAt == 0 {
		l.legacyAt = l.count
	}
	decoded, err := charmap.Windows1252.NewDecoder().String(text)
	if err != nil || notWestern.MatchString(decoded) {
		return "", errors.New("is not UTF-8, and does not look like Windows-1252: " + mend)
	}
	return decoded, nil
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

func trim(s string) string { return strings.TrimFunc(s, sheet.IsBlank) }

func isComment(s string) bool { return strings.HasPrefix(s, "# ") || strings.HasPrefix(s, "// ") }
