{{/*
The pieces of the SIPp scenarios beside this file, which are Go templates.
  field NAME PATTERN...  fails the call unless a header field matches each pattern
  line PATTERN           the same for the start line
  body PATTERN...        the same for the body
  element NAME VALUE     the same for an element of mcptt-info
  range .Tries           sends a request once, or again after its challenge
*/}}

{{define "via"}}Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70{{end}}

{{define "icsi"}}+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"{{end}}

{{define "contact"}}Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;{{template "icsi"}}{{end}}

{{define "focus"}}Contact: <sip:focus-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;{{template "icsi"}};isfocus
    Supported: timer, tdialog, norefersub
    P-Asserted-Identity: <sip:participating@mcptt.example.org>{{end}}

{{define "service"}}Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;{{template "icsi"}};require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt{{end}}

{{define "echo"}}[last_Via:]
    [last_From:]
    [last_Call-ID:]
    [last_CSeq:]{{end}}

{{define "ok"}}<send><![CDATA[
    SIP/2.0 200 OK
    {{template "echo"}}
    [last_To:]
    Content-Length: 0
  ]]></send>{{end}}

{{/* The ACK for a refusal, which belongs to the INVITE's transaction. */}}
{{define "refused"}}<send><![CDATA[
    ACK {{.}} SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: [last_cseq_number] ACK
    Content-Length: 0
  ]]></send>{{end}}

{{define "ack"}}<send><![CDATA[
    ACK [next_url] SIP/2.0
    {{template "via"}}
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: [last_cseq_number] ACK
    Content-Length: 0
  ]]></send>{{end}}

{{/* An action that keeps the far end's address for "leave". */}}
{{define "remember"}}<ereg regexp="[^ ].*" search_in="hdr" start_line="true" header="{{.}}:" assign_to="remote"/>
      <ereg regexp="sip:[^>]*" search_in="hdr" start_line="true" header="Contact:" assign_to="target"/>{{end}}

{{/* TS 24.379 §6.2.5.1 and §6.2.6: one side sends BYE to the session identity. */}}
{{define "leave"}}{{if .HangsUp}}<send retrans="500"><![CDATA[
    BYE [$target] SIP/2.0
    {{template "via"}}
    From: <{{.Identity}}>;tag=sipp
    To: [$remote]
    Call-ID: [call_id]
    CSeq: 100 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>{{else}}<recv request="BYE"><action>
      {{if .IsServer}}{{line "^BYE sip:focus-1@"}}{{else}}{{field "P-Asserted-Identity" "<sip:participating@"}}{{end}}
  </action></recv>
  {{template "ok"}}{{end}}
  <Reference variables="remote,target"/>{{end}}

{{define "offer"}}Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio {{.Speech}} RTP/AVP 104 105
    i=speech
    a=rtpmap:104 AMR-WB/16000
    a=fmtp:104 mode-change-capability=2;max-red=0
    a=rtpmap:105 opus/48000/2
    a=ptime:20
    {{- if .Ambient}}
    a=recvonly
    {{- end}}
    m=application {{.Floor}} udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=1234{{if .Ambient}};mc_implicit_request{{end}}
{{end}}

{{/* An action that checks an offer or an answer (TS 24.379 §6.2.1, §6.2.2), and keeps its first format. */}}
{{define "read-sdp"}}{{body "c=IN IP4 127[.]0[.]0[.]1[[:cntrl:]]" "i=speech" "m=application [1-9][0-9]* udp MCPTT" "a=fmtp:MCPTT [[:print:]]*mc_floor_ssrc=[0-9]+"}}
      <ereg regexp="m=audio [1-9][0-9]* (RTP/S?AVP [0-9]+)" search_in="body" check_it="true" assign_to="seen,format"/>
      <ereg regexp="a=rtpmap:[[:print:]]*([[:space:]]+a=fmtp:[0-9][[:print:]]*)?" search_in="body" check_it="true" assign_to="attributes"/>{{end}}

{{define "answer"}}Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio {{.Speech}} [$format]
    i=speech
    [$attributes]
    {{- if .Ambient}}
    a=sendonly
    {{- end}}
    m=application {{.Floor}} udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=1234{{end}}

{{define "info"}}Content-Type: application/vnd.3gpp.mcptt-info+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{{end}}
{{define "/info"}}</mcptt-Params></mcpttinfo>{{end}}

{{define "client-id"}}<mcptt-client-id type="Normal"><mcpttString>{{.ClientID}}</mcpttString></mcptt-client-id>{{end}}
{{define "request-uri"}}<mcptt-request-uri type="Normal"><mcpttURI>{{.}}</mcpttURI></mcptt-request-uri>{{end}}

{{define "has-tags"}}{{field "Contact" ";[+]g[.]3gpp[.]mcptt(;|[[:space:]])" ";[+]g[.]3gpp[.]icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\""}}{{end}}
{{define "asks-tags"}}{{field "Accept-Contact" "[+]g[.]3gpp[.]mcptt;require;explicit" "icsi[.]mcptt\";require;explicit"}}{{end}}

{{/* TS 24.379 §6.3.2.1.5.2 */}}
{{define "server-accepts"}}<recv response="200" rrs="true"><action>
      {{field "Require" "timer"}}
      {{field "Session-Expires" "1800;refresher=uac"}}
      {{template "has-tags"}}
      {{field "Contact" ";isfocus"}}
      {{field "Supported" "tdialog" "norefersub"}}
      {{field "P-Asserted-Identity" "<sip:participating@"}}
      {{template "read-sdp"}}
      {{body "m=audio [0-9]+ RTP/AVP 10[45][[:space:]]+[a-z]=" "mc_priority=5"}}
      {{if not .Ambient}}{{body "mc_queueing"}}{{end}}
      {{if .Ambient}}{{body "a=sendonly"}}{{field "Feature-Caps" "ambient-listening-call-release"}}{{end}}
      {{template "remember" "To"}}
  </action></recv>
  <Reference variables="format,attributes"/>
  {{template "ack"}}{{end}}

{{/* The end of an INVITE that rings and is given up (RFC 3261 §9.2). */}}
{{define "cancelled"}}<recv request="CANCEL"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    {{template "echo"}}
    [last_To:];tag=sipp
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp
    [last_Call-ID:]
    CSeq: [last_cseq_number] INVITE
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
  <Reference variables="remote,target,format,attributes"/>{{end}}

{{/* Gives up an INVITE whose 180 has just come (RFC 3261 §9.1). */}}
{{define "cancel"}}<send retrans="500"><![CDATA[
    CANCEL {{.}} SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    To: <{{.}}>
    [last_Call-ID:]
    CSeq: [last_cseq_number] CANCEL
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv response="487"/>
  {{template "refused" .}}{{end}}
